<script lang="ts">
  const { data } = $props()
</script>

<p>Logged in as {data.name}</p>
