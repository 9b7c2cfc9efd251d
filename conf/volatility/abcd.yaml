method: abcd
