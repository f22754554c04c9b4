import { Csrf, SessionHost } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import express from "express"
import { apiUser, count, logIn, logOut, ownHeaders, pageUser } from "./shared/account.ts"
import { greeting, layout, loginForm } from "./shared/pages.ts"

const sessions = SessionHost.make("app", StoreUrl.layer())
const app = express()
app.use(sessions.node)
app.use(express.urlencoded())

app.get("/health", (_req, res) => res.set(ownHeaders).type("text").send("ok"))

app.get("/count", async (req, res) => {
  const text = await sessions.run(count, req)
  res.cookie("theme", "dark").set(ownHeaders).type("text").send(text)
})

app.get("/me", async (req, res) => res.type("text").send(await sessions.run(apiUser, req)))

app.get("/login", async (req, res) => {
  const [outer, inner] = await Promise.all([sessions.run(Csrf.token, req), sessions.run(Csrf.token, req)])
  res.send(layout(outer, loginForm(inner, req.query.next)))
})

app.get("/account", async (req, res) => {
  const [token, name] = await Promise.all([sessions.run(Csrf.token, req), sessions.run(pageUser, req)])
  res.send(layout(token, greeting(name)))
})

app.post("/login", async (req, res) => res.redirect(303, await sessions.run(logIn(req.body ?? {}), req)))

app.post("/logout", async (req, res) => res.redirect(303, await sessions.run(logOut(req.body ?? {}), req)))

app.listen(Number(process.env.PORT ?? 3000), "127.0.0.1")
