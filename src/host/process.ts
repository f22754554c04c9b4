// What a process keeps under one name given to `SessionHost.make`: its runtime, and the requests that it is serving.
import * as Cause from "#effect/Cause"
import type * as Layer from "#effect/Layer"
import * as Exit from "effect/Exit"
import * as ManagedRuntime from "effect/ManagedRuntime"
import { AsyncLocalStorage } from "#node"
import { processWide } from "../session/bundled.js"
import { type SessionStore, Store } from "../store/service.js"
import type { Started, Visit } from "./visit.js"

/** The runtime and the open requests of one name. */
export class Process {
  /** The request that the running code belongs to, where `web` surrounds it. */
  readonly current = new AsyncLocalStorage<Visit | undefined>()
  /** Each request that is surrounded, by the framework's own object for it. */
  readonly visits = new WeakMap<object, Visit>()
  #starting: Promise<Started> | undefined = undefined
  #started: Started | undefined = undefined

  /** The runtime, if it has been built. */
  get started(): Started | undefined {
    return this.#started
  }

  /** Builds the runtime, unless that is done or under way. After a failure, the next call tries again. */
  start(layer: Layer.Layer<SessionStore, unknown>): Promise<Started> {
    // The Layer's fibers outlive the request that happens to build it, and must not find that visitor's session.
    this.#starting ??= this.current.run(undefined, () => this.#build(layer))
    return this.#starting
  }

  /** Closes the runtime. The next `start` builds another. */
  async dispose(): Promise<void> {
    const started = await this.#starting?.catch(() => undefined)
    this.#starting = undefined
    this.#started = undefined
    await started?.runtime.dispose()
  }

  async #build(layer: Layer.Layer<SessionStore, unknown>): Promise<Started> {
    const runtime = ManagedRuntime.make(layer)
    const exit = await runtime.runPromiseExit(Store)
    if (Exit.isFailure(exit)) {
      this.#starting = undefined
      await runtime.dispose()
      throw Cause.squash(exit.cause)
    }
    this.#started = { runtime, store: exit.value }
    return this.#started
  }
}

/** The one `Process` of a name, however often this module is evaluated. */
export const processNamed = (name: string): Process => processWide(`SessionHost/${name}`, () => new Process())
