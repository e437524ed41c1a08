# Every node reads this. After a change: docker compose exec edge-0 coldframe reload --all
origin: http://origin:80
probe: /
default-ttl: 1m
