# A Shopware 6 shop. docs/applications.md has the steps on its side.
#
#   coldframe serve --config shopware.yaml

origin: 127.0.0.1:3000

# The addresses that Shopware purges from. Do not list a proxy in front of coldframe:
# every visitor would seem to come from there.
purge-allow: [10.0.0.0/8]

# Customers who are logged in, have a cart or have chosen another currency have the cookie sw-cache-hash,
# sw-states or sw-currency. Those are in the default of bypass-cookies, so they skip the cache.

ignore-query: [utm_*, mtm_*, pk_*, fbclid, gclid, gad_*, msclkid, srsltid]
sort-query: true
compress: true
response-headers:
  remove: [X-Powered-By, sw-invalidation-states]

# The first route that matches applies.
routes:
  - paths: [/admin, /admin/*, /api/*, /store-api/*]
    pass: true
    first-byte-timeout: 5m # imports and updates
    origin-errors: pass

  # These may be a visitor's first request, and must be able to set a cookie. The first * allows for a language.
  - paths: ["*/account", "*/account/*", "*/checkout/*", "*/payment/*", "*/registration/*"]
    pass: true
  - query: [affiliateCode, campaignCode] # Shopware saves these in the session
    pass: true

  # Assets are the same for everyone, logged in or not.
  - paths: [/bundles/*, /media/*, /theme/*, /thumbnail/*]
    bypass-cookies: []
    ignore-cookies: "*"

  - paths: "*"
    esi: true # since 6.7 the header and the footer are fragments
    # Shopware starts a session for every request that has none, even on a public page.
    ignore-origin-headers: [Set-Cookie]
    # Its s-maxage is meant for this cache. No purge reaches a cache further out.
    response-headers:
      set: {Cache-Control: no-store}
