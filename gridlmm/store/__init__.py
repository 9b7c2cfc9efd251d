"""The Zarr layout: create a store, write its regions, resume it, and open it."""
