import { expect, it } from "#test/effect"
import { CurrentSession } from "effect-session"
import * as Django from "effect-session/Django"
import { scratch, secret } from "../support/engines.js"
import { site, withLogs } from "../support/http.js"

it.effect.each([
  [undefined, 1],
  ["3.2", 1],
  ["4.1", 0]
])("on files with version %s, an expiry date that Django would ignore is logged %i times", ([version, times]) =>
  withLogs(function* (lines) {
    const { browser } = yield* site(Django.layerFile({ secret, version, directory: scratch() }))
    const visit = browser()
    yield* visit(CurrentSession.set("a", 1))
    expect(lines).toEqual([])
    yield* visit(CurrentSession.setExpiry(new Date(60_000)))
    yield* visit(CurrentSession.set("a", 2))
    expect(lines).toEqual(Array(times).fill(expect.stringMatching(/never expires.*DJANGO_VERSION/)))
  })
)
