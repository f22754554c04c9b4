import { describe, expect, it } from "#test/effect"
import * as CookieStore from "effect-session/CookieStore"
import * as Django from "effect-session/Django"
import * as StoreUrl from "effect-session/StoreUrl"
import * as Testing from "effect-session/Testing"
import { markerChecks } from "../../src/testing/conformance/markerChecks.js"
import { engines, has, scratch, unique, urls } from "../support/engines.js"
import { withLogs } from "../support/http.js"

const suite = (name, skip, layer, abilities, applies = () => true) =>
  describe.skipIf(skip)(name, () => {
    for (const { name, test } of Testing.conformance(layer, abilities).filter(applies)) {
      it.live(name, () =>
        withLogs(function* (lines) {
          yield* test
          expect(lines.filter((line) => line.includes("Skipped"))).toEqual([])
        })
      )
    }
  })

for (const engine of engines) suite(engine.name, engine.skip, StoreUrl.layer(engine.place()), engine)

suite("cookie, signed only", false, CookieStore.layer({ encrypt: false }), { server: false })

// Django's stores keep no markers.
const needsNoMarker = ({ name }) => !markerChecks.some((check) => check.name === name)
suite("Django's files", false, Django.layerFile({ directory: scratch() }), { users: true }, needsNoMarker)

// Django's cache entries hold no deadline for a test clock to pass; django/live.slow.test.ts checks their native lifetimes.
const needsNoDeadline = ({ name }) => !/expires two weeks|own expiry|slides|clearExpired/.test(name)
for (const cache of ["redis", "memcached"]) {
  suite(
    `Django's ${cache}`,
    !has[cache],
    StoreUrl.layer({ url: `django+${urls[cache]}`, prefix: unique() }),
    {},
    (check) => needsNoDeadline(check) && needsNoMarker(check)
  )
}
