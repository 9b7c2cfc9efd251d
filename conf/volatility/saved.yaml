method: saved
