// The book's contents are longer than the screen: scroll them to the current chapter.
addEventListener("DOMContentLoaded", () => {
  const current = document.querySelector(".sidebar-tree .current-page");
  const top = current ? current.getBoundingClientRect().top - innerHeight / 2 : 0;
  document.querySelector(".sidebar-scroll")?.scrollTo({ top, behavior: "instant" });
});
