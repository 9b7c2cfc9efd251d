kind: one_way
