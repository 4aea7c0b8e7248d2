groups:
  - name: tickratio
    rules:
      - alert: TickratioDashboardDown
        expr: up{job="tickratio"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The dashboard does not answer, so nothing is known of the processor."}
      - alert: TickratioProcessorStopped
        expr: >-
          tickratio_state{state=~"failed|unresponsive|stopped"} == 1
          unless ignoring(state) tickratio_stalled_seconds > 0
          unless ignoring(state, kind) tickratio_alerts{kind=~"writer|behind"} > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The processor is {{ $labels.state }}."}
      - alert: TickratioProcessorStalled
        expr: tickratio_stalled_seconds > 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "The processor is alive, but reads no ticks. The dashboard gives the cause."}
      - alert: TickratioWriterStuck
        expr: tickratio_alerts{kind="writer"} > 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "The writing process does not answer, so no table is written. Check the run folder's disk."}
      - alert: TickratioFarBehind
        expr: tickratio_alerts{kind="behind"} > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Forecasts are over 30 s old. Unless the processor is catching up, add workers."}
      - alert: TickratioNotForecasting
        expr: tickratio_stock_not_forecasting == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Ticks of {{ $labels.symbol }} arrive, but get no fresh forecasts. The dashboard says why."}
      - alert: TickratioStocksRefused
        expr: tickratio_alerts{kind="refused_stocks"} > 0
        for: 0m
        labels: {severity: warning}
        annotations: {summary: "New stocks have no place under --max-stocks."}
      - alert: TickratioBrokerDown
        expr: tickratio_alerts{kind="broker"} > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Kafka does not answer, refuses the processor, or has lost the topic or a leader."}
      - alert: TickratioStaleFeed
        expr: tickratio_alerts{kind="stale_feed"} > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} stocks have no ticks while their market is open."}
      - alert: TickratioStaleFit
        expr: tickratio_alerts{kind="stale_fit"} > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} stocks run on an old fit."}
      - alert: TickratioLowMatchRate
        expr: tickratio_alerts{kind="low_match"} > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Few trades of {{ $value }} stocks become orders."}
      - alert: TickratioDataWarning
        expr: tickratio_alerts{kind="data"} > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} warnings about the ticks of the current sessions."}
      - alert: TickratioBelowBaseline
        expr: tickratio_alerts{kind="below_baseline"} > 0
        for: 30m
        labels: {severity: info}
        annotations: {summary: "A model is significantly below last-order."}
      - alert: TickratioFallingBehind
        expr: tickratio_consumer_lag_messages > 100000
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} messages are waiting in the topic."}
      - alert: TickratioDeadLetters
        expr: increase(tickratio_dead_letters_total[10m]) > 0
        for: 0m
        labels: {severity: warning}
        annotations: {summary: "Messages are going to the dead letters."}
