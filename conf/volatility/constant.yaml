method: constant
