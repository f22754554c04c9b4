import cors from "@fastify/cors"
import formBody from "@fastify/formbody"
import { Csrf, SessionHost } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import Fastify from "fastify"
import { apiUser, count, logIn, logOut, ownHeaders, pageUser } from "./shared/account.ts"
import { greeting, layout, loginForm } from "./shared/pages.ts"

interface Form {
  readonly Body?: Readonly<Record<string, unknown>>
  readonly Querystring: { readonly next?: unknown }
}

const sessions = SessionHost.make("app", StoreUrl.layer())
const app = Fastify()
app.addHook("onRequest", (request, reply, done) => sessions.node(request.raw, reply.raw, done))
await app.register(cors, { origin: ["https://app.example.com"] })
await app.register(formBody)

app.get("/health", (_request, reply) => reply.headers(ownHeaders).send("ok"))

app.get("/count", async (request, reply) => {
  const text = await sessions.run(count, request)
  return reply.header("set-cookie", "theme=dark").headers(ownHeaders).send(text)
})

app.get("/me", (request) => sessions.run(apiUser, request))

app.get<Form>("/login", async (request, reply) => {
  const [outer, inner] = await Promise.all([sessions.run(Csrf.token, request), sessions.run(Csrf.token, request)])
  return reply.type("text/html").send(layout(outer, loginForm(inner, request.query.next)))
})

app.get("/account", async (request, reply) => {
  const [token, name] = await Promise.all([sessions.run(Csrf.token, request), sessions.run(pageUser, request)])
  return reply.type("text/html").send(layout(token, greeting(name)))
})

app.post<Form>("/login", async (request, reply) =>
  reply.redirect(await sessions.run(logIn(request.body ?? {}), request), 303)
)

app.post<Form>("/logout", async (request, reply) =>
  reply.redirect(await sessions.run(logOut(request.body ?? {}), request), 303)
)

await app.listen({ host: "127.0.0.1", port: Number(process.env.PORT ?? 3000) })
