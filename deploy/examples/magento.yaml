# A Magento 2 shop. docs/applications.md has the steps on its side.
#
#   coldframe serve --config magento.yaml

origin: 127.0.0.1:3000

# The addresses that Magento purges from. Do not list a proxy in front of coldframe:
# every visitor would seem to come from there.
purge-allow: [10.0.0.0/8]

# Customers who are logged in, or have chosen another store view or currency, have the cookie
# X-Magento-Vary. It is in the default of bypass-cookies, so they skip the cache.

ignore-query: [utm_*, fbclid, gclid, gad_*, gbraid, wbraid, msclkid, srsltid, mc_cid, mc_eid]
sort-query: true
compress: true
response-headers:
  remove: [X-Powered-By]

# The first route that matches applies.
routes:
  # Put your own admin path in place of /admin.
  - paths: [/admin, /admin/*]
    pass: true
    first-byte-timeout: 10m # imports and reports
    origin-errors: pass

  - paths: ["*/rest/*", "*/soap/*", /health_check.php]
    pass: true
    origin-errors: pass

  # These may be a visitor's first request, and must be able to set a cookie. The first * allows for a store code.
  - paths: ["*/customer/*", "*/checkout", "*/checkout/*", "*/sales/*", "*/paypal/*", "*/stores/*", "*/directory/*"]
    pass: true
  - query: [___store]
    pass: true

  # The answer to a query depends on these fields, and Magento does not say so in Vary.
  - paths: /graphql
    key-headers: [Store, Content-Currency, X-Magento-Cache-Id, Authorization]
    ignore-origin-headers: [Set-Cookie]
    origin-errors: pass
    response-headers:
      set: {Cache-Control: no-store}

  # Assets are the same for everyone, logged in or not.
  - paths: [/static/*, /media/*, /pub/static/*, /pub/media/*]
    bypass-cookies: []
    ignore-cookies: "*"

  - paths: "*"
    esi: true # the menu is a fragment
    # Magento starts a session for every request that has none, even on a public page.
    ignore-origin-headers: [Set-Cookie]
    # Its max-age of a day is meant for this cache. No purge reaches a browser.
    response-headers:
      set: {Cache-Control: no-store}
