# Every node reads this: see docs/configuration.md.
origin: http://origin.default.svc:80
log-format: json
