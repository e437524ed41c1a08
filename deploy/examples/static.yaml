# Static assets, from a web server or an object store.
#
#   coldframe serve --config static.yaml

memory: 1GiB
max-object-size: 256MiB

sites:
  assets:
    hosts: [static.example.com, "*.cdn.example.com"]
    origin: 127.0.0.1:3000
    origin-host: assets.internal # the Host that the store knows
    origin-id: assets # the copies stay if the store gets another address

    # Nothing here is about one user, so nothing about the user reaches the origin.
    ignore-cookies: "*"
    bypass-cookies: []
    ignore-query: "*"
    request-headers:
      remove: [Authorization]
    ignore-origin-headers: [Set-Cookie]

    default-ttl: 10m
    keep: 7d # how long an outage of the store goes unnoticed
    compress: true
    response-headers:
      set:
        Access-Control-Allow-Origin: "*"
        X-Content-Type-Options: nosniff

    routes:
      # These have a hash in their names, and so never change. Errors get neither lifetime.
      - paths: /build/*
        force-ttl: 365d
        response-headers:
          set:
            Cache-Control: public, max-age=31536000, immutable
