import { afterAll, beforeAll, describe, expect, it } from "vitest"
import { engines, secret } from "../support/engines.js"
import { startNode } from "../support/nodes.js"
import { until } from "../support/servers.js"

for (const engine of engines.filter(({ server, shared }) => server && shared)) {
  describe.skipIf(engine.skip)(`two processes on ${engine.name}`, () => {
    let nodes
    beforeAll(async () => {
      const options = { secret, ...engine.place(), limits: { timeout: 30 } }
      nodes = await Promise.all([startNode(options), startNode(options)])
    })
    afterAll(() => Promise.all(nodes.map((node) => node.stop())))

    // Every request has loaded its session before any of them commits.
    const overlapping = async (count, send) => {
      const responses = Array.from({ length: count }, (_, i) => send(nodes[i % 2], i))
      for (const node of nodes) await until(async () => (await node.get("/waiting")).body === count / 2)
      await Promise.all(nodes.map((node) => node.get("/release")))
      return Promise.all(responses)
    }

    it("50 parallel requests lose no name and no increment", async () => {
      const jar = new Map()
      await nodes[0].get("/append/start", jar)
      const responses = await overlapping(50, (node, i) => node.get(`/race/name${i}`, jar))
      expect(responses.map(({ status }) => status)).toEqual(Array(50).fill(200))
      const { count, log, ...names } = (await nodes[1].get("/read", jar)).body
      expect([count, Object.keys(names).length]).toEqual([50, 50])
    })

    if (engine.users) {
      it("ten logins at once leave one session", async () => {
        const jars = Array.from({ length: 10 }, () => new Map())
        await Promise.all(jars.map((jar) => nodes[0].get("/append/mine", jar)))
        await overlapping(10, (node, i) => node.get("/login/ada", jars[i]))
        const reads = await Promise.all(jars.map((jar) => nodes[1].get("/read", jar)))
        expect(reads.filter(({ body }) => body.log).length).toBe(1)
      })
    }
  })
}
