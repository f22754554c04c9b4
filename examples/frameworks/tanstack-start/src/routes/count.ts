import { createFileRoute } from "@tanstack/react-router"
import { setCookie } from "@tanstack/react-start/server"
import { count, ownHeaders } from "../../shared/account.ts"
import { sessions } from "../sessions.server.ts"

export const Route = createFileRoute("/count")({
  server: {
    handlers: {
      GET: async () => {
        setCookie("theme", "dark")
        return new Response(await sessions.run(count), { headers: ownHeaders })
      }
    }
  }
})
