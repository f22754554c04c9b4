// Cookie sessions behind a real nginx, with its default limits and with the settings that the docs give.
import { describe, Effect, expect, it, Option } from "#test/effect"
import { Csrf, CurrentSession } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import { randomBytes } from "node:crypto"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { has, scratch, secret } from "../support/engines.js"
import { fetchWith, site } from "../support/http.js"
import { which } from "../support/needs.js"
import { accepts, freePort, supervise } from "../support/servers.js"

const documented = /^```nginx\n([^]*?)^```/m.exec(readFileSync("docs/deployment.md", "utf8"))[1]

const startNginx = async (directives) => {
  const dir = scratch()
  const port = await freePort()
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${dir};`)
  const http = `access_log off; ${temporary.join(" ")} server { listen 127.0.0.1:${port}; ${directives} }`
  writeFileSync(join(dir, "nginx.conf"), `daemon off; master_process off; pid nginx.pid; events {} http { ${http} }`)
  return supervise({
    command: which("nginx"),
    args: ["-p", dir, "-c", "nginx.conf", "-e", "error.log"],
    ready: () => accepts(port),
    url: `http://127.0.0.1:${port}`
  })
}

/** Starts a site behind nginx. Both of the browsers that it gives share one cookie jar. */
const behind = (directives) =>
  Effect.gen(function* () {
    const { browser, urlFor } = yield* site(CookieStore.layer({ secret }))
    const upstream = new URL(urlFor(Effect.void)).origin
    const { url } = yield* Effect.acquireRelease(
      Effect.promise(() => startNginx(directives.replace("http://127.0.0.1:3000", upstream))),
      ({ stop }) => Effect.promise(stop)
    )
    const direct = browser()
    const proxied = (handler, init) =>
      Effect.promise(() => fetchWith(direct.jar, urlFor(handler).replace(upstream, url), init))
    return { direct, proxied, url }
  })

/** Stores text that compresses no better than a real token. */
const store = (length) => CurrentSession.set("token", randomBytes(length).toString("base64url").slice(0, length))
const storedLength = Effect.map(CurrentSession.get("token"), (token) => Option.getOrThrow(token).length)
const post = (origin) => [Csrf.guard()(Effect.void), { method: "POST", headers: { origin } }]

describe.skipIf(!has.nginx)("behind nginx", () => {
  it.live("the defaults refuse a large session, and hide the site's own host", () =>
    Effect.gen(function* () {
      const { direct, proxied, url } = yield* behind("location / { proxy_pass http://127.0.0.1:3000; }")
      expect((yield* proxied(store(3000))).status).toBe(200)
      expect((yield* proxied(store(4000))).status).toBe(502)
      yield* direct(store(9000))
      expect((yield* proxied(storedLength)).status).toBe(400)
      direct.jar.clear()
      expect((yield* proxied(...post(url))).status).toBe(403)
    })
  )

  it.live("the documented settings carry three full cookies, and the site's own host", () =>
    Effect.gen(function* () {
      const { proxied, url } = yield* behind(documented)
      expect((yield* proxied(store(11_400))).cookies).toHaveLength(3)
      expect((yield* proxied(storedLength)).body).toBe(11_400)
      expect((yield* proxied(...post(url))).status).toBe(200)
    })
  )
})
