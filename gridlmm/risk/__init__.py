"""From values to collateral, exposure and statistics, on plain arrays."""
