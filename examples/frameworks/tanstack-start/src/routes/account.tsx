import { createFileRoute } from "@tanstack/react-router"
import { getUser } from "../functions.ts"

export const Route = createFileRoute("/account")({
  loader: ({ location }) => getUser({ data: location.href }),
  component: Account
})

function Account() {
  return <p>{`Logged in as ${Route.useLoaderData()}`}</p>
}
