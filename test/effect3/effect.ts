// What tests import as "#test/effect". Tests are written as for Effect 4, so this gives Effect 3 those spellings.
import * as Vitest from "@effect/vitest"

export * from "effect"
export * from "@effect/platform"
export { SqlClient } from "@effect/sql"
export { describe, expect } from "@effect/vitest"
export * as Cause from "#effect/Cause"
export * as Config from "#effect/Config"
export * as Context from "#effect/Context"
export * as DateTime from "#effect/DateTime"
export * as Deferred from "#effect/Deferred"
export * as Duration from "#effect/Duration"
export * as Effect from "#effect/Effect"
export * as Latch from "#effect/Latch"
export * as Layer from "#effect/Layer"
export * as Option from "#effect/Option"
export * as Predicate from "#effect/Predicate"
export * as Result from "#effect/Result"
export * as Schema from "#effect/Schema"
export * as Stream from "#effect/Stream"
export * as HttpRouter from "#effect/http/HttpRouter"

// On Effect 4, `it.effect` and `it.live` have a Scope.
export const it = new Proxy(Vitest.it, {
  get: (target, name) => target[{ effect: "scoped", live: "scopedLive" }[name] ?? name]
})

export const major = 3
