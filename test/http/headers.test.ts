// What we read from a request's headers, and what we put in a response's.
import { Effect, expect, HttpServerResponse, it } from "#test/effect"
import { CurrentSession } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { site } from "../support/http.js"

it.effect("a cookie whose name only looks like ours is not ours", () =>
  Effect.gen(function* () {
    const { browser } = yield* site(MemoryStore.layer())
    const cookieOf = (owner) =>
      Effect.map(browser()(CurrentSession.set("owner", owner)), ({ cookies }) => cookies[0].value)
    const ours = yield* cookieOf("visitor")
    const planted = yield* cookieOf("subdomain")
    for (const name of [`\xa0__Host-sessionid`, `__Host-sessionid\xa0`]) {
      const cookie = `a=b;\t __Host-sessionid = ${ours} ; ${name}=${planted}`
      expect((yield* browser()(CurrentSession.values, { headers: { cookie } })).body).toEqual(["visitor"])
    }
  })
)
