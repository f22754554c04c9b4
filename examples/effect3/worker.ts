// A Cloudflare Worker with its sessions in D1.
import { HttpApp, HttpServerResponse } from "@effect/platform"
import { D1Client } from "@effect/sql-d1"
import { Effect, Layer, ManagedRuntime, Schema } from "effect"
import { CurrentSession, Session, SessionMiddleware } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"

export interface Env {
  readonly DB: D1Client.D1ClientConfig["db"]
  readonly SESSION_SECRET: string
}

const Visits = Session.field("visits", Schema.Number, { default: () => 0 })

const app = CurrentSession.update(Visits, (n) => n + 1).pipe(
  Effect.map((visits) => HttpServerResponse.text(`visit ${visits}`)),
  SessionMiddleware.make()
)

const start = async (env: Env) => {
  const Sessions = Layer.provide(SqlStore.layer({ secret: env.SESSION_SECRET }), D1Client.layer({ db: env.DB }))
  return HttpApp.toWebHandlerRuntime(await ManagedRuntime.make(Sessions).runtime())(app)
}

let handler: ((request: Request) => Promise<Response>) | undefined

const handle = async (request: Request, env: Env) => {
  handler ??= await start(env)
  return handler(request)
}

export default {
  fetch(request: Request, env: Env, context: { waitUntil(work: Promise<unknown>): void }) {
    const response = handle(request, env)
    context.waitUntil(response)
    return response
  }
}
