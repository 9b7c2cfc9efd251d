method: exponential
