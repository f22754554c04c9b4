// The least that any session library on Effect 4 and Redis must do: digest the key, fetch, verify and parse, and for a write,
// sign, compare-and-swap and set the cookie. It has no types, expiry, deadlines or retries, and is only a yardstick.
import { Context, Effect } from "effect"
import { HttpRouter, HttpServerRequest, HttpServerResponse } from "effect/http"
import * as crypto from "node:crypto"
import { createClient } from "redis"
import { sample, secret, twoWeeks, url } from "../../bench/servers/shared.js"
import { serve } from "./serve.js"

const key = crypto.createSecretKey(crypto.hash("sha256", secret, "buffer"))
const mac = (text) => crypto.createHmac("sha256", key).update(text).digest("base64url")

const seal = (json) => {
  const payload = Buffer.from(json).toString("base64url")
  return `${payload}:${mac(payload)}`
}
const unseal = (text) => {
  const [payload, signature] = text.split(":")
  if (!crypto.timingSafeEqual(Buffer.from(mac(payload)), Buffer.from(signature))) throw new Error("Forged")
  return Buffer.from(payload, "base64url").toString()
}

const client = await createClient({ url }).connect()
const sha = await client.scriptLoad(
  `if (redis.call('GET', KEYS[1]) or '') == ARGV[1] then redis.call('SET', KEYS[1], ARGV[2], 'EX', ${twoWeeks}) end`
)
// The client's timer for each command is off, as it is in the library.
const send = (...command) => Effect.promise(() => client.sendCommand(command, { timeout: undefined }))
const idOf = (cookie) => crypto.hash("sha256", cookie, "hex")

const Cookie = Context.Service("Cookie")
const middleware = HttpRouter.middleware()((app) =>
  Effect.flatMap(HttpServerRequest.HttpServerRequest, ({ headers }) =>
    Effect.provideService(app, Cookie, () => headers.cookie.slice(headers.cookie.indexOf("=") + 1))
  )
)

const withSession = (f) =>
  Effect.flatMap(Cookie, (read) => {
    const cookie = read()
    return Effect.flatMap(send("GET", idOf(cookie)), (text) => f(JSON.parse(unseal(text)), cookie, text))
  })

const attributes = { path: "/", secure: true, httpOnly: true, sameSite: "lax", maxAge: twoWeeks * 1000 }
const save = (data, cookie, old, body) =>
  Effect.map(send("EVALSHA", sha, "1", idOf(cookie), old, seal(JSON.stringify(data))), () =>
    HttpServerResponse.setCookieUnsafe(HttpServerResponse.text(body), "session", cookie, attributes)
  )

const ok = Effect.succeed("ok")
const read = withSession((data) => Effect.succeed(data.user.id))
const write = withSession((data, cookie, text) => save(data, cookie, text, String(++data.count)))
const seed = (id) => save(sample(Number(id)), crypto.randomBytes(16).toString("hex"), "", "ok")

serve({ ignore: () => ok, read: () => read, write: () => write, seed }, { middleware: middleware.layer })
