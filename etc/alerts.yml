# Example Prometheus rules for the output of `keigoctl metrics`. Fit the thresholds to your devices.
groups:
  - name: keigofs
    rules:
      - alert: KeigofsDown
        expr: keigofs_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The daemon of {{ $labels.mount }} does not answer"
          description: "Check that the volume is mounted, and read the daemon's log."

      - alert: KeigofsNeedsAttention
        expr: keigofs_healthy == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.mount }} needs attention"
          description: "keigoctl status gives the reason."

      - alert: KeigofsDeviceFailing
        expr: keigofs_device_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.path }}, of tier {{ $labels.tier }}, is failing or unreachable"
          description: "New files go elsewhere; files that are only there may not be readable."

      - alert: KeigofsNearlyFull
        expr: >
          sum without (tier) (keigofs_tier_used_bytes)
          / sum without (tier) (keigofs_tier_size_bytes and keigofs_tier_draining == 0 and keigofs_tier_cache_only == 0)
          > 0.85
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.mount }} is {{ $value | humanizePercentage }} full"
          description: "Run keigoctl tier add, or raise a tier's size and run keigoctl reload."

      - alert: KeigofsWorkerRestarting
        expr: increase(keigofs_worker_restarts_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "The worker of {{ $labels.mount }} keeps being replaced"
          description: "The daemon's log says how each one ended. Upgrades, tier removals and cache swaps count too."

      - alert: KeigofsBadCopies
        expr: increase(keigofs_bad_copies_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.mount }} dropped cached copies that had gone bad"
          description: "The originals served the reads. Check the fast device, and run keigoctl scrub."

      - alert: KeigofsMovesStuck
        expr: >
          min_over_time(keigofs_tier_moves_pending[15m]) > 0
          and increase(keigofs_tier_moved_in_bytes_total[15m]) == 0
          and increase(keigofs_tier_copied_bytes_total[15m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Moves toward tier {{ $labels.tier }} of {{ $labels.mount }} make no progress"
          description: "The tier may be full, failing, or always at its writer limit."

      - alert: KeigofsLastingSpill
        expr: keigofs_tier_spilled_bytes > 0
        for: 6h
        labels: {severity: info}
        annotations:
          summary: "Tier {{ $labels.tier }} keeps {{ $value | humanize1024 }}B that belongs on a faster tier"
          description: "A faster tier is too small for what it holds."

      - alert: KeigofsSlowSyncs
        expr: histogram_quantile(0.99, rate(keigofs_tier_latency_seconds_bucket{operation="sync"}[5m])) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "1% of syncs on tier {{ $labels.tier }} take over {{ $value | humanizeDuration }}"
          description: "Compare the tier's writers with its limit in keigoctl top."
