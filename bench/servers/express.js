import express from "express"
import session from "express-session"
import { getIronSession } from "iron-session"
import { connectStore, ready, routes, secret, store, twoWeeks } from "./shared.js"

const app = express().set("trust proxy", 1).set("etag", false)

if (store !== "cookie") {
  const cookie = { secure: true, sameSite: "lax", maxAge: twoWeeks * 1000 }
  app.use(session({ secret, cookie, resave: false, saveUninitialized: false, store: await connectStore(session) }))
}

// iron-session is no middleware: a route opens the session when it wants it.
const sealed = { password: secret, cookieName: "session", ttl: twoWeeks }

for (const [name, route] of Object.entries(routes)) {
  app.get(`/${name}/:id`, async (request, response) => {
    const iron = store === "cookie" && name !== "ignore" && (await getIronSession(request, response, sealed))
    const text = await route(iron || request.session, request.params.id)
    if (iron && name !== "read") await iron.save()
    response.type("text").send(text)
  })
}
app.get("/logout/:id", (request, response) => request.session.destroy(() => response.send("ok")))

const server = app.listen(0, "127.0.0.1", () => ready(server.address().port))
server.keepAliveTimeout = 0
