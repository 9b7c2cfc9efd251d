method: caplets
