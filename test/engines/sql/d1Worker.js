// A Cloudflare Worker with its sessions in D1, and one Layer for all of the isolate's requests.
import { D1Client } from "@effect/sql-d1"
import { Effect, Layer, ManagedRuntime, Option } from "effect"
import { Session, SessionStore, UserSessions } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"

const life = (n) =>
  Effect.gen(function* () {
    const first = yield* SessionStore.create({ n })
    yield* SessionStore.save(Session.set(first, "other", true))
    // This starts from a record that is out of date, so the compare-and-swap must say no once.
    const { key } = yield* SessionStore.save(Session.update(first, "n", ({ value }) => value + 100))
    const loaded = Option.getOrThrow(yield* SessionStore.load(key))
    return [Option.getOrNull(Session.get(loaded, "n")), Option.getOrNull(Session.get(loaded, "other"))]
  })

const clearOut = Effect.gen(function* () {
  yield* SessionStore.save(Session.setExpiry(Session.empty, -1))
  return [yield* SessionStore.clearExpired, yield* UserSessions.revokeEveryone]
})

let runtime

export default {
  async fetch(request, { DB, SECRET }) {
    runtime ??= ManagedRuntime.make(Layer.provide(SqlStore.layer({ secret: SECRET }), D1Client.layer({ db: DB })))
    const path = new URL(request.url).pathname.slice(1)
    return Response.json(await runtime.runPromise(path === "clear" ? clearOut : life(Number(path))))
  }
}
