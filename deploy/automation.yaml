# Put in the id of your notification block (prefect block ls), then: prefect automation create --from-file automation.yaml
name: fillpoint-held
description: Tells the planners when a guard has held a run.
trigger:
  type: event
  expect: [fillpoint.run.held]
  match: {prefect.resource.id: "fillpoint.run.*"}
  posture: Reactive
  threshold: 1
  within: 0
actions:
  - type: send-notification
    block_document_id: 00000000-0000-0000-0000-000000000000
    subject: Reorder levels were held
    body: >-
      {{ event.payload.held_by | join(' ') }} The live run is still {{ event.payload.live_run_id }}.
      Read {{ event.payload.report }}. Then mend the input and run again, or run: fillpoint approve --out {{ event.payload.out }}
