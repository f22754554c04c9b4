// What tests import as "#test/effect". Tests are written as for Effect 4, so here it is Effect itself.
export * from "effect"
export * from "effect/http"
export { SqlClient } from "effect/sql"
export { TestClock } from "effect/testing"
export { describe, expect, it } from "@effect/vitest"

export const major = 4
