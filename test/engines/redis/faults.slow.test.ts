import { describe, it } from "vitest"
import { has } from "../../support/engines.js"
import { checkHistory, owned, rounds } from "../../support/history.js"
import { startManaged, startSmallCluster } from "./servers.js"

/** The store must come through these by itself. */
const noRepair = () => {}

describe.skipIf(!has.redis)("a history of acknowledged writes and logouts holds through faults", () => {
  const options = { timeout: 300_000 * rounds }

  it("Redis that fails over behind one address, on a network that drops things", options, async () => {
    const managed = await owned(startManaged())
    await checkHistory("Redis behind one address", { url: managed.url }, [
      [managed.failOver, noRepair],
      [managed.silence, noRepair],
      [managed.closeUnseen, noRepair],
      [() => managed.loseReplyTo(/EVALSHA/), noRepair]
    ])
  })

  it("a Redis Cluster whose primary freezes and is replaced", options, async () => {
    const cluster = await owned(startSmallCluster())
    await checkHistory("Redis Cluster", { url: cluster.url }, [[cluster.failOver, cluster.rejoin]])
  })
})
