// The least that any session library on Effect 4 must do: digest the key, fetch, verify and parse, and for a write,
// sign, compare-and-swap and set the cookie. It has no types, expiry, deadlines or retries, and is only a yardstick.
import { Context, Effect, Layer } from "effect"
import { HttpRouter, HttpServerRequest, HttpServerResponse } from "effect/http"
import * as crypto from "node:crypto"
import { createClient } from "redis"
import { sample, secret, store, twoWeeks, url } from "../../bench/servers/shared.js"
import { serve } from "./serve.js"

const key = crypto.createSecretKey(crypto.hash("sha256", secret, "buffer"))
const mac = (text) => crypto.createHmac("sha256", key).update(text).digest("base64url")

const signed = {
  close: (json) => {
    const payload = Buffer.from(json).toString("base64url")
    return `${payload}:${mac(payload)}`
  },
  open: (text) => {
    const [payload, signature] = text.split(":")
    if (!crypto.timingSafeEqual(Buffer.from(mac(payload)), Buffer.from(signature))) throw new Error("Forged")
    return Buffer.from(payload, "base64url").toString()
  }
}

const encrypted = {
  close: (json) => {
    const nonce = crypto.randomBytes(12)
    const cipher = crypto.createCipheriv("aes-256-gcm", key, nonce)
    return Buffer.concat([nonce, cipher.update(json), cipher.final(), cipher.getAuthTag()]).toString("base64url")
  },
  open: (text) => {
    const bytes = Buffer.from(text, "base64url")
    const cipher = crypto.createDecipheriv("aes-256-gcm", key, bytes.subarray(0, 12)).setAuthTag(bytes.subarray(-16))
    return Buffer.concat([cipher.update(bytes.subarray(12, -16)), cipher.final()]).toString()
  }
}

// Each engine's `get` gives the text for a cookie, and its `swap` stores new text and gives the cookie to send.
const idOf = (cookie) => crypto.hash("sha256", cookie, "hex")
const engines = {
  cookie: async () => ({ seal: encrypted, get: Effect.succeed, swap: (_, __, text) => Effect.succeed(text) }),
  memory: async () => {
    const map = new Map()
    const swap = (cookie, old, text) =>
      Effect.sync(() => {
        const id = idOf(cookie)
        if (map.get(id) === old) map.set(id, text)
        return cookie
      })
    return { seal: signed, get: (cookie) => Effect.sync(() => map.get(idOf(cookie))), swap }
  },
  redis: async () => {
    const client = await createClient({ url }).connect()
    const sha = await client.scriptLoad(
      `if (redis.call('GET', KEYS[1]) or '') == ARGV[1] then redis.call('SET', KEYS[1], ARGV[2], 'EX', ${twoWeeks}) end`
    )
    const send = (...command) => Effect.promise(() => client.sendCommand(command))
    const swap = (cookie, old, text) => Effect.as(send("EVALSHA", sha, "1", idOf(cookie), old ?? "", text), cookie)
    return { seal: signed, get: (cookie) => send("GET", idOf(cookie)), swap }
  }
}
const { get, seal, swap } = await engines[store]()

const Cookie = Context.Service("Cookie")
const middleware = HttpRouter.middleware()((app) =>
  Effect.flatMap(HttpServerRequest.HttpServerRequest, ({ headers }) =>
    Effect.provideService(app, Cookie, () => headers.cookie.slice(headers.cookie.indexOf("=") + 1))
  )
)

const withSession = (f) =>
  Effect.flatMap(Cookie, (read) => {
    const cookie = read()
    return Effect.flatMap(get(cookie), (text) => f(JSON.parse(seal.open(text)), cookie, text))
  })

const attributes = { path: "/", secure: true, httpOnly: true, sameSite: "lax", maxAge: twoWeeks * 1000 }
const save = (data, cookie, old, body) =>
  Effect.map(swap(cookie, old, seal.close(JSON.stringify(data))), (value) =>
    HttpServerResponse.setCookieUnsafe(HttpServerResponse.text(body), "session", value, attributes)
  )

const ok = Effect.succeed("ok")
const read = withSession((data) => Effect.succeed(data.user.id))
const write = withSession((data, cookie, text) => save(data, cookie, text, String(++data.count)))
const seed = (id) => save(sample(Number(id)), crypto.randomBytes(16).toString("hex"), undefined, "ok")

serve({ ignore: () => ok, read: () => read, write: () => write, seed }, Layer.provide(middleware.layer))
