app_name: gridlmm
header: ""
footer: ""
template: |
  gridlmm: counterparty exposure studies under the LIBOR market model.

  Usage: gridlmm [-m] [key=value ...]

    gridlmm                                    a collateralised 3-year swap
    gridlmm -m csa.threshold=0,5e5 seed=1,2    a sweep: one Dask job, one store
    gridlmm -m +experiment=threshold           a ready-made sweep, with a report
    gridlmm market.curve=curve.csv portfolio.file=trades.xlsx csa=none
    gridlmm task=inspect market.curve=curve.csv portfolio.file=trades.xlsx
    gridlmm task=price portfolio.file=trades.csv
    gridlmm task=cashflows portfolio.file=trades.csv output.path=flows.xlsx
    gridlmm task=calibrate volatility=caps volatility.file=caps.csv output.path=model.zarr
    gridlmm -m task=margin source=study.zarr csa.mta=0,1e5
    gridlmm -m task=incremental source=study.zarr portfolio.file=deal_a.csv,deal_b.csv
    gridlmm task=sensitivities funding.borrow_spread=0.01
    gridlmm -m task=backtest market.curve=history.csv volatility=historical model.factors=1,3
    gridlmm task=report source=study.zarr output.path=report.html
    gridlmm simulation.paths=1000000 dry_run=true

  --cfg job prints the config without running, --config-dir adds a folder of your own configs, and
  --hydra-help lists Hydra's other flags. docs/configuration.md explains every key.

  Groups, chosen as group=option (an experiment as +experiment=option):

  $APP_CONFIG_GROUPS
  Keys and their values:

  $CONFIG
