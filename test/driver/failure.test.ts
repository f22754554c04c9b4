import { describe, Effect, expect, it } from "#test/effect"
import * as MemoryStore from "effect-session/MemoryStore"
import { recordSteps, runTogether } from "../../src/driver/trial.js"
import { codeOf, diagnose, Diagnosed, unavailable } from "../../src/driver/failure.js"

const coded = (code, message) => Object.assign(new Error(message), { code })
const wrapped = (cause) => new Error("Failed to execute statement", { cause })
const readOnly = { cause: "It is read-only", cure: "Use the primary." }

describe("a store's failure", () => {
  it("has its code found under any number of wrappers", () => {
    expect(codeOf(wrapped(wrapped(coded("40001", "could not serialize"))))).toBe("40001")
  })

  it("names the cause and the cure that its driver knows, and quotes no value", () => {
    const error = diagnose([[/^25006/, readOnly]], wrapped(coded("25006", "cannot write 'hunter2'")))
    expect(unavailable("save", wrapped(error)).message).toBe(
      "The session store could not save (25006 cannot write  …). It is read-only. Use the primary."
    )
  })

  it("gives a code once, though the message has it too", () => {
    const { message } = unavailable("connect", coded("ECONNREFUSED", "connect ECONNREFUSED 127.0.0.1:1"))
    expect(message).toMatch(
      /^The session store could not connect \(connect ECONNREFUSED 127.0.0.1:1\)\. Nothing listens/
    )
  })

  it("calls a mistake in a driver's code no outage, unless it wraps another error", () => {
    expect(unavailable("load", new TypeError("rows is not iterable")).message).toMatch(/mistake in the driver's code/)
    const fetching = new TypeError("fetch failed", { cause: coded("ECONNRESET", "read ECONNRESET") })
    expect(unavailable("load", fetching).message).toMatch(/Check that it is running/)
  })

  it("explains the operating system's errors under any driver", () => {
    expect(unavailable("save", coded("ENOSPC", "ENOSPC: no space left")).message).toMatch(/The disk is full\. Free/)
  })
})

describe("the trial at start-up", () => {
  const trial = (driver) => runTogether(recordSteps(driver), 5000)
  const failingToReplace = (diagnosis) =>
    Effect.map(MemoryStore.driver(), (driver) => {
      const ids = []
      const replace = (id) =>
        Effect.andThen(
          Effect.sync(() => ids.push(id)),
          Effect.fail(new Diagnosed(diagnosis))
        )
      return { ...driver, replace, ids }
    })

  it.live("refuses a store that cannot be written, and leaves nothing in it", () =>
    Effect.gen(function* () {
      const driver = yield* failingToReplace(readOnly)
      const error = yield* Effect.flip(trial(driver))
      expect(error.message).toBe("The session store could not write. It is read-only. Use the primary.")
      expect(yield* driver.get(driver.ids[0])).toBe(undefined)
    })
  )

  it.live("lets a full store start, so that it can be emptied", () =>
    Effect.gen(function* () {
      const driver = yield* failingToReplace({ cause: "It is full", cure: "Empty it.", passing: true })
      yield* trial(driver)
      expect(driver.ids).toHaveLength(1)
    })
  )
})
