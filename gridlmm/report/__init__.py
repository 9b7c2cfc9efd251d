"""From a store to tables, plots and a page."""
