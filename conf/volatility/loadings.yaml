method: loadings
