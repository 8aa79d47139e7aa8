# Put in the id of your notification block (prefect block ls), then: prefect automation create --from-file alerts.yaml
# The alert for a held run is in automation.yaml.
notify: &notify
  type: send-notification
  block_document_id: 00000000-0000-0000-0000-000000000000

on-event: &on-event
  type: event
  match: {prefect.resource.id: "fillpoint.run.*"}
  posture: Reactive
  threshold: 1
  within: 0

automations:
  - name: fillpoint-doubtful
    description: A run went live, though it is not trusted or is short of its target.
    trigger:
      <<: *on-event
      expect: [fillpoint.run.doubtful]
    actions:
      - <<: *notify
        subject: Reorder levels went live with doubts
        body: >-
          {{ event.payload.doubts | join(' ') }} The live run is {{ event.payload.live_run_id }}.
          Read {{ event.payload.report }}, and to go back run: fillpoint rollback --out {{ event.payload.out }}

  - name: fillpoint-failed
    description: A run ended with an error.
    trigger:
      <<: *on-event
      expect: [fillpoint.run.failed]
    actions:
      - <<: *notify
        subject: Reorder levels were not refreshed
        body: >-
          The run failed: {{ event.payload.error }}. The live run is {{ event.payload.live_run_id }}.
          Mend the cause and run again.

  - name: fillpoint-drafted
    description: A draft waits for its approval.
    trigger:
      <<: *on-event
      expect: [fillpoint.run.drafted]
    actions:
      - <<: *notify
        subject: A draft of the reorder levels is ready
        body: >-
          The live run is still {{ event.payload.live_run_id }}. Read {{ event.payload.report }}, and to publish
          the draft run: fillpoint approve --out {{ event.payload.out }} --run {{ event.payload.run_id }}

  - name: fillpoint-no-orders
    description: The day's orders failed, or a guard held them.
    trigger:
      <<: *on-event
      expect: [fillpoint.orders.failed]
    actions:
      - <<: *notify
        subject: Today's orders were not written
        body: >-
          {{ event.payload.error }} The live run is {{ event.payload.live_run_id }}. Mend the cause and run again.

  - name: fillpoint-crashed
    description: A run's process or machine was lost.
    trigger:
      type: event
      expect: [prefect.flow-run.Crashed]
      match_related: {prefect.resource.role: flow, prefect.resource.name: fillpoint-refresh}
      posture: Reactive
      threshold: 1
      within: 0
    actions:
      - <<: *notify
        subject: A refresh of the reorder levels crashed
        body: >-
          The flow run {{ event.resource.name }} crashed. A run goes live whole or not at all, so the live run is
          most likely last week's; fillpoint runs names it. Look for a lack of memory, and run again.

  - name: fillpoint-silent
    description: Eight days have passed since a run was last published, held, drafted or approved.
    trigger:
      type: event
      match: {prefect.resource.id: "fillpoint.run.*"}
      after: &signs [fillpoint.run.published, fillpoint.run.held, fillpoint.run.drafted, fillpoint.run.approved]
      expect: *signs
      for_each: [fillpoint.out]
      posture: Proactive
      threshold: 1
      within: 691200
    actions:
      - <<: *notify
        subject: No refresh of the reorder levels for over a week
        body: >-
          No run has ended for eight days. The live run is {{ event.payload.live_run_id }}, in
          {{ event.payload.out }}. Check that the schedule is active and that its worker is up.
