# This is a config for the OpenTelemetry Collector (contrib), and not a file of values for the chart. It writes the
# gateway's spans and audit records to ClickHouse. The tests use another collector, and do not run this config.
#
# The gateway does not resend what the collector has accepted. So the queue is on disk, and no `batch` processor
# holds records in memory before it.
extensions:
  file_storage: {directory: /var/lib/otelcol/queue}
receivers:
  otlp:
    protocols:
      http: {endpoint: "0.0.0.0:4318"}
exporters:
  clickhouse:
    endpoint: tcp://clickhouse:9000
    database: otel
    sending_queue: {storage: file_storage}
    retry_on_failure: {max_elapsed_time: 0}    # never give up
service:
  extensions: [file_storage]
  pipelines:
    logs: {receivers: [otlp], exporters: [clickhouse]}
    traces: {receivers: [otlp], exporters: [clickhouse]}
