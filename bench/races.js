// What overlapping requests do to one session, over two processes.
import { until } from "../test/support/servers.ts"
import { open, start } from "./load.js"

const once = async (server, path, visitor) => {
  const connection = await open(server.port)
  return connection.get(path, visitor).finally(connection.close)
}

export const race = async (contender) => {
  const servers = [await start(contender), await start(contender)]
  const [a, b] = servers
  const held = (server, count) => until(async () => (await server.ask("waiting")) === count)
  const attempts = async () =>
    contender.name === "effect4" ? (await a.ask("attempts")) + (await b.ask("attempts")) : NaN
  const newVisitor = async () => {
    const visitor = { cookie: "a=b" }
    await once(a, "/seed/1", visitor)
    return visitor
  }
  try {
    const visitor = await newVisitor()
    const before = await attempts()
    const writers = Array.from({ length: 50 }, (_, i) => once(servers[i % 2], `/race/${i}`, { ...visitor }))
    for (const server of servers) await held(server, 25)
    await Promise.all(servers.map((server) => server.ask("release")))
    const succeeded = (await Promise.all(writers)).filter((body) => !body.startsWith("HTTP/")).length
    const result = {
      ...JSON.parse(await once(b, "/dump/1", visitor)),
      succeeded,
      attempts: ((await attempts()) - before) / 50,
      undone: 0
    }

    for (let i = 0; i < 10; i++) {
      const visitor = await newVisitor()
      const slow = once(a, "/race/0", { ...visitor })
      await held(a, 1)
      await once(b, "/logout/1", { ...visitor })
      await Promise.all([a.ask("release"), slow])
      if (JSON.parse(await once(b, "/dump/1", visitor)).count !== undefined) result.undone++
    }
    return { name: contender.name, store: contender.store, ...result }
  } finally {
    await Promise.all(servers.map((server) => server.stop()))
  }
}
