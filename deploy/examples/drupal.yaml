# A Drupal site. docs/applications.md has the steps on its side.
#
#   coldframe serve --config drupal.yaml

origin: 127.0.0.1:3000

# The addresses that Drupal purges from. Do not list a proxy in front of coldframe:
# every visitor would seem to come from there.
purge-allow: [10.0.0.0/8]

# Drupal sends Vary: Cookie, so every cookie that reached it would make a copy of its own.
# Visitors with a session (SESS* or SSESS*, in the default list) skip the cache, and keep all their cookies.
ignore-cookies: "*"
bypass-cookies: [NO_CACHE, SimpleSAML*]

ignore-query: [utm_*, fbclid, gclid, msclkid, mc_cid, mc_eid]
compress: true
response-headers:
  remove: [X-Generator, X-Powered-By]

# The first route that matches applies.
routes:
  - paths: [/admin, /admin/*, /batch, /cron/*, /update.php*, /core/*.php*]
    pass: true
    first-byte-timeout: 5m # updates and imports
    origin-errors: pass

  # Logins, and private files.
  - paths: [/user, /user/*, /system/files/*]
    pass: true

  # Assets and public files are the same for everyone, logged in or not.
  - paths: [/core/*, /libraries/*, /modules/*, /themes/*, /sites/*/files/*]
    bypass-cookies: []

  # Drupal's max-age is meant for this cache. No purge reaches a browser, so browsers must ask each time.
  - paths: "*"
    response-headers:
      set: {Cache-Control: no-cache}
