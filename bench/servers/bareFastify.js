// Fastify with no sessions.
import fastify from "fastify"
import { ready } from "./shared.js"

const app = fastify({ trustProxy: true }).get("/ignore/:id", async () => "ok")

await app.listen({ port: 0, host: "127.0.0.1" })
ready(app.server.address().port)
