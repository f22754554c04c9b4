import cookies from "@fastify/cookie"
import session from "@fastify/session"
import fastify from "fastify"
import { randomBytes } from "node:crypto"
import { connectStore, ready, routes, secret, store, twoWeeks } from "./shared.js"

const app = fastify({ trustProxy: true })
const cookie = { path: "/", secure: true, httpOnly: true, sameSite: "lax" }

if (store === "cookie") {
  const { default: secureSession } = await import("@fastify/secure-session")
  await app.register(secureSession, { key: randomBytes(32), expiry: twoWeeks, cookie: { ...cookie, maxAge: twoWeeks } })
} else {
  await app.register(cookies)
  // `rolling` is on by default, and would have it save on every request.
  const options = { secret, saveUninitialized: false, rolling: false, cookie: { ...cookie, maxAge: twoWeeks * 1000 } }
  await app.register(session, { ...options, store: await connectStore(session) })
}

for (const [name, route] of Object.entries(routes)) {
  app.get(`/${name}/:id`, async (request) => route(name === "ignore" ? undefined : request.session, request.params.id))
}
app.get("/logout/:id", (request) => request.session.destroy().then(() => "ok"))

await app.listen({ port: 0, host: "127.0.0.1" })
ready(app.server.address().port)
