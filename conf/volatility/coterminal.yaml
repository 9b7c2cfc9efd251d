method: coterminal
