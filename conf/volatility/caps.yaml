method: caps
