import { serve } from "@hono/node-server"
import { Csrf, SessionHost } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { Hono } from "hono"
import { setCookie } from "hono/cookie"
import { apiUser, count, logIn, logOut, ownHeaders, pageUser } from "./shared/account.ts"
import { greeting, layout, loginForm } from "./shared/pages.ts"

const sessions = SessionHost.make("app", StoreUrl.layer())
const app = new Hono()

app.get("/health", (c) => c.text("ok", 200, ownHeaders))

app.get("/count", async (c) => {
  setCookie(c, "theme", "dark")
  return c.text(await sessions.run(count), 200, ownHeaders)
})

app.get("/me", async (c) => c.text(await sessions.run(apiUser)))

app.get("/login", async (c) => {
  const [outer, inner] = await Promise.all([sessions.run(Csrf.token), sessions.run(Csrf.token)])
  return c.html(layout(outer, loginForm(inner, c.req.query("next"))))
})

app.get("/account", async (c) => {
  const [token, name] = await Promise.all([sessions.run(Csrf.token), sessions.run(pageUser)])
  return c.html(layout(token, greeting(name)))
})

app.post("/login", async (c) => c.redirect(await sessions.run(logIn(await c.req.parseBody())), 303))

app.post("/logout", async (c) => c.redirect(await sessions.run(logOut(await c.req.parseBody())), 303))

const address = { hostname: "127.0.0.1", port: Number(process.env.PORT ?? 3000) }
serve({ ...address, fetch: (request, env) => sessions.web(request, () => app.fetch(request, env)) })
