# A JSON API that says for itself what may be cached, in Cache-Control, and tags its
# responses with Surrogate-Key.
#
#   (umask 077; coldframe keygen > api.token)
#   coldframe serve --config api.yaml

sites:
  api:
    hosts: api.example.com
    origin: [127.0.0.1:3000] # list more for a pool
    probe: /healthz

    # The application purges with this token, which reaches no other site.
    purge-token-file: api.token

    # Clients want the API's own errors, and want them soon.
    origin-errors: pass
    first-byte-timeout: 10s
    stale-after: 1s

    ignore-cookies: "*"
    sort-query: true
    compress: true
    request-headers:
      remove: [X-Debug]

    routes:
      # A response to Authorization is shared only if it says public. This spares them the question.
      - paths: [/v1/me, /v1/me/*, /v1/orders, /v1/orders/*]
        pass: true

      # One copy for each currency. Parameters that the API does not know make no copies.
      - paths: [/v1/products, /v1/products/*]
        key-headers: X-Currency
        key-query: [page, per_page, category, "filter[*"]

      # The origin says no-cache, but one second takes a crowd off it.
      - paths: /v1/prices
        force-ttl: 1s
        force-grace: 5s

      # A long poll: each client waits for an answer of its own.
      - paths: /v1/changes
        collapse: false
        first-byte-timeout: 90s
