method: historical
