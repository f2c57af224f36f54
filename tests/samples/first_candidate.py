class First:
    def choose(self, point, candidates):
        return int(candidates[0])
