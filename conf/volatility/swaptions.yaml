method: swaptions
