// better-auth on Fastify and PostgreSQL, with its default settings for sessions.
import { betterAuth } from "better-auth"
import { getMigrations } from "better-auth/db/migration"
import { fromNodeHeaders } from "better-auth/node"
import fastify from "fastify"
import pg from "pg"
import { ready, secret, url } from "./shared.js"

const options = {
  secret,
  baseURL: "https://localhost",
  database: new pg.Pool({ connectionString: url }),
  telemetry: { enabled: false },
  // connect-pg-simple has a table with the default name.
  session: { modelName: "auth_session" },
  // Signing up is not measured, and hashing a whole crowd's passwords would take minutes.
  emailAndPassword: { enabled: true, password: { hash: async (password) => password } }
}
await (await getMigrations(options)).runMigrations()
const auth = betterAuth(options)

const app = fastify({ trustProxy: true })

app.get("/login/:id", async ({ params: { id } }, reply) => {
  const body = { name: id, email: `user${id}@example.com`, password: "not a real password" }
  const { headers } = await auth.api.signUpEmail({ body, returnHeaders: true })
  reply.header("set-cookie", headers.getSetCookie())
  return "ok"
})
app.get("/user/:id", async ({ headers }) => {
  const { user } = await auth.api.getSession({ headers: fromNodeHeaders(headers) })
  return user.name
})

await app.listen({ port: 0, host: "127.0.0.1" })
ready(app.server.address().port)
