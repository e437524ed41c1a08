# The same on every machine: see docs/configuration.md.
origin: http://10.0.1.1:3000
join: [10.0.0.1, 10.0.0.2]
secret-file: secret
purge-token-file: purge-token

listen: ":80"
health-path: /coldframe-ready
drain-delay: 15s # longer than your load balancer takes to notice
