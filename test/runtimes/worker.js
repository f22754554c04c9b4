// The site as a Cloudflare Worker.
import { D1Client } from "@effect/sql-d1"
import { Engine } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as MemoryStore from "effect-session/MemoryStore"
import * as SqlStore from "effect-session/SqlStore"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { makeSite } from "./site.js"

/** A store that answers in its own time, and never answers a save of a session that it already holds. */
const stalling = Effect.map(MemoryStore.driver(), (driver) => ({
  ...driver,
  insert: (id, record) => Effect.delay(driver.insert(id, record), 1),
  replace: () => Effect.promise(() => new Promise(() => {}))
}))

const enginesOn = (db) => ({
  cookie: CookieStore.layer,
  d1: (options) => Layer.provide(SqlStore.layer(options), D1Client.layer({ db })),
  stalling: (options) => Engine.layer(stalling, { ...options, limits: { timeout: "500 millis" } })
})

let site

export default {
  fetch(request, { DB, SESSION_SECRET }, context) {
    site ??= makeSite(enginesOn(DB), SESSION_SECRET)
    const response = site(request)
    context.waitUntil(response)
    return response
  }
}
