kind: bilateral
