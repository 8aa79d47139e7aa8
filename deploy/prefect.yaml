# From this folder: prefect --no-prompt deploy --all
# The worker must have Fillpoint installed. It takes the scheduler and the keys from its environment.
name: fillpoint
build: null
push: null
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /tmp

deployments:
  - name: weekly
    entrypoint: fillpoint.flows.refresh
    description: Refreshes the reorder levels from last week's sales.
    schedules:
      - cron: "0 3 * * 1"
        timezone: UTC
    parameters:
      sales: s3://fillpoint/sales
      items: s3://fillpoint/items
      out: s3://fillpoint/out
      target: 0.98
      time_zone: UTC
    work_pool:
      name: fillpoint

  - name: daily
    entrypoint: fillpoint.flows.orders
    description: Writes the day's orders from the live run and the stock.
    schedules:
      - cron: "0 6 * * *"
        timezone: UTC
    parameters:
      items: s3://fillpoint/items
      stock: s3://fillpoint/stock
      out: s3://fillpoint/out
      to: s3://fillpoint/orders/today.csv
      time_zone: UTC
    work_pool:
      name: fillpoint

  - name: on-demand
    entrypoint: fillpoint.flows.backtest
    description: Replays weekly refreshes against what then sold.
    parameters:
      sales: s3://fillpoint/sales
      items: s3://fillpoint/items
      out: s3://fillpoint/backtest
      target: 0.98
    work_pool:
      name: fillpoint
