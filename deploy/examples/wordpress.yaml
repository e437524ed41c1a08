# A WordPress site, with or without WooCommerce. docs/applications.md says how to set up its purge plugin.
#
#   coldframe serve --config wordpress.yaml

origin: 127.0.0.1:3000

# Purge plugins send PURGE from the web server. List its address, but not that of a
# proxy in front of coldframe: every visitor would seem to come from there.
purge-allow: [10.0.0.0/8]

sites:
  blog:
    hosts: [example.com, www.example.com]

    # WordPress names no lifetime for its pages. Give them a long one, and let the plugin purge.
    default-ttl: 1h
    grace: 10m

    # Visitors who are logged in, have commented or have a cart skip the cache: that is the
    # default of bypass-cookies. No other cookie changes a page, so the origin gets none.
    ignore-cookies: "*"

    # Every link from a campaign shares one copy.
    ignore-query: [utm_*, fbclid, gclid, msclkid, mc_cid, mc_eid]
    compress: true
    response-headers:
      remove: [X-Powered-By]

    # The first route that matches applies. A request that passes keeps its cookies and its query.
    routes:
      - paths: [/wp-admin, /wp-admin/*, /wp-login.php, /wp-cron.php, /xmlrpc.php]
        pass: true
        first-byte-timeout: 5m # updates and imports
        origin-errors: pass

      - paths: [/cart, /cart/*, /checkout, /checkout/*, /my-account, /my-account/*]
        pass: true

      # The plugin cannot name the URLs of API lists and searches, so a copy would keep showing a withdrawn post.
      - paths: ["*/wp-json", "*/wp-json/*", "*/search/*"]
        pass: true
        origin-errors: pass
      - query: [s, rest_route]
        pass: true
        origin-errors: pass

      # Previews, and WooCommerce's actions and payment callbacks.
      - query: [preview, customize_changeset_uuid, unapproved, add-to-cart, wc-ajax, wc-api]
        pass: true

      # A plugin's scripts are no assets, though they lie among them.
      - paths: ["/wp-content/*.php*", "/wp-includes/*.php*"]
        pass: true

      # The plugin does not name the file of a deleted upload either. Asking again costs the web server only a 304.
      - paths: /wp-content/uploads/*
        bypass-cookies: []
        default-ttl: 1m
        grace: 10s

      # Assets are the same for everyone, logged in or not. ?ver= stays in the key.
      - paths: [/wp-content/*, /wp-includes/*]
        bypass-cookies: []
        default-ttl: 7d
